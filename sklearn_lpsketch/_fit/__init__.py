"""From a request to a model: build the proof, take a route, and collect the results."""
