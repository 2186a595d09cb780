"""From files to chunks of events, with nothing lost unnoticed."""
