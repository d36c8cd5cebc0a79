"""From a posterior to draws, estimates and evidence."""
