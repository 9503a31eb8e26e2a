"""Results for people: summaries, maps, tables and pages."""
