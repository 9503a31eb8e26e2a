"""From a spec to the instance that it describes."""
