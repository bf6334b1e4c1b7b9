"""Back ends for nonlinear programs. They know nothing of reliability."""
