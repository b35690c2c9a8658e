version: "2"

run:
  build-tags: [interop, bench]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    paths: [^gen/]
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]
  exclusions:
    paths: [^gen/]
