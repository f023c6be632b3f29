"""The TNTP files of the Transportation Networks collection."""
