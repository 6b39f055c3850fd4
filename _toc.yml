format: jb-book
root: book/index
parts:
  - caption: "Part I: The paper"
    numbered: 1
    chapters:
      - file: book/01_basis
      - file: book/02_resummation
      - file: book/03_integrals
      - file: book/04_finite_volume
      - file: book/05_numerics
  - caption: "Part II: Past the paper"
    numbered: 1
    chapters:
      - file: book/06_edge
      - file: book/07_order
      - file: book/08_precision
      - file: book/09_infinite_volume
      - file: book/10_critical
      - file: book/11_broken_phase
      - file: book/12_operators
      - file: book/13_scattering
      - file: book/14_real_time
  - caption: "Part III: A second theory"
    numbered: 1
    chapters:
      - file: book/15_schwinger
      - file: book/16_theta
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/paper
      - file: book/conventions
      - file: book/scans
      - file: book/cluster
      - file: book/performance
      - file: book/api
      - file: book/contributing
      - file: book/bibliography
