AllCops:
  NewCops: enable
  SuggestExtensions: false

# A run of checks counts as complex.
Metrics/AbcSize:
  Enabled: false
