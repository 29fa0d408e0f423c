"""Which studies our methods take, and the routes on which PyPSA builds its whole model."""
