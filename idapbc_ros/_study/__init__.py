"""The public functions that study a controller: runs, basins, margins and the safe region."""
