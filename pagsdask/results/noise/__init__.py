"""What a noisy run believes of its best point and of its limits, from models of its trials."""
