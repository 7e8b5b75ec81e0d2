"""From a column of times to equal periods, with the people of each."""
