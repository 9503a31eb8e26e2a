"""Read users, sites, instances and solutions from files, and write results to them."""
