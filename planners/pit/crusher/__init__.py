"""A pit worked with a crusher on its wall: the conveyor line, the clusters, and the crusher's moves."""
