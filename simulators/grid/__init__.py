"""The AC grid: islands, their balancing, and the power flow."""
