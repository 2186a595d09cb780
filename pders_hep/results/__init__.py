"""From histograms to bands, yields and figures of merit. Reads no events."""
