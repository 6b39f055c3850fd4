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
  - caption: "Part II: This project's own work"
    numbered: 1
    chapters:
      - file: book/06_order
      - file: book/07_precision
      - file: book/08_infinite_volume
      - file: book/09_broken_phase
      - file: book/10_operators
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
