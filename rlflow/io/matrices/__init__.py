"""Origin-destination matrices: long tables, square tables, OMX, TNTP and SUMO."""
