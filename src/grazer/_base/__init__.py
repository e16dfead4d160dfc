"""Constants, input checks and result labels that every floor uses."""
