"""Traffic assignment, with travel times that rise with the flow."""
