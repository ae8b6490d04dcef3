"""What the screens and reports read, and what staff enter: patients, labels and notes."""
