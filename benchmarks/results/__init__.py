"""How long plots and reports take."""
