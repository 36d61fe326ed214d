# yaml-language-server: $schema=schema.json
# Every video under a folder, on all cores. Paths start at this file's folder, so copy it first:
#   scaler-pipe archive.yaml -i ~/videos --resume
source:
  path: archive/**/*.mp4
scale:
  height: 360
  filter: bicubic
outputs:
  - file: small/{folder}/{stem}.mp4
timing: timing.csv
