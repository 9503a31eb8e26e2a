"""From points on a map to users on the plane of ground metres."""
