extends: ../../../configs/breathers.yaml
