"""What all packages need: errors, paths, locks, registries, back ends and precision."""
