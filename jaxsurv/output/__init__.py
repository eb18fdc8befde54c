"""Tables, figures and reports. They draw results and never fit."""
