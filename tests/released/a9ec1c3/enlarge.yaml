source: {pattern: bars, size: cif, frames: 2, matrix: bt709}
scale: {size: 1080p, filter: bilinear}
outputs:
  - file: big.y4m
