"""Other people's methods, each at its honest best, to compare with."""
