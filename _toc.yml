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
      - file: book/08_counting
      - file: book/09_precision
      - file: book/10_scattering
      - file: book/11_infinite_volume
      - file: book/12_critical
      - file: book/13_operators
      - file: book/14_broken_phase
      - file: book/15_kinks
      - file: book/16_time
  - caption: "Part III: Other theories"
    numbered: 1
    chapters:
      - file: book/17_schwinger
      - file: book/18_theta
      - file: book/19_own_theory
  - caption: "Part IV: 2+1 dimensions"
    numbered: 1
    chapters:
      - file: book/20_torus
      - file: book/21_ising
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/paper
      - file: book/conventions
      - file: book/validation
      - file: book/scans
      - file: book/cluster
      - file: book/performance
      - file: book/api
      - file: book/contributing
      - file: book/history
      - file: book/bibliography
