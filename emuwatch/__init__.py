"""ECG seizure and cardiac monitoring for an epilepsy monitoring unit."""
