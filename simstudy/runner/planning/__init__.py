"""From a study to its cells, units and keys, without running anything."""
