features: [x, features.py:scaled]
event_id: event
folds: 2
samples:
  signal: {role: signal, files: [signal.parquet], metadata: {scale: 2}}
  background: {role: background, files: [background.parquet]}
