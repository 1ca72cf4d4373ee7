"""The one fitting core: objectives, the problem, the search, uncertainty and the result."""
