"""Maximum likelihood, and refitting it on bootstrap samples."""
