"""What the suites share: settings, streams, measured processes and tables."""
