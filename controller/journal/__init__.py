"""A record of every reading and decision, from which the decisions can be made again."""
