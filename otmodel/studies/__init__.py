"""Several solves side by side: methods on one instance, or fleets of several sizes."""
