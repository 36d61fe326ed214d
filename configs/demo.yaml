# yaml-language-server: $schema=schema.json
# Half a second of a generated CIF clip, to 1080p (47 MB). Paths start at this file's folder.
source:
  pattern: bars
  size: cif
  frames: 15
  matrix: bt709       # as players expect of HD
scale:
  size: 1080p
  fit: stretch
  filter: bilinear
outputs:
  - file: ../demo.y4m
timing: ../demo.csv
overwrite: true
