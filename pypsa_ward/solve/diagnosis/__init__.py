"""Why a network has no schedule: its rules are made elastic, and the least total slack is sought."""
