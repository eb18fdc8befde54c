"""A folder for each job that a user asks for, with its result class."""
