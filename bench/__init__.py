"""The benchmark of stirca beside its peers. Run it with scripts/bench."""
