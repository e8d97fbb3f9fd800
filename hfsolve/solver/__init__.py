"""MainAlgo and the routes built on it. Nothing here knows a file format, and nothing prints."""
