# One image for the schedule, the Dask scheduler, its workers and the Prefect server, so that their
# versions agree. From the repository's root: docker build -f infra/Dockerfile -t breathtalk .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY breathtalk /src/breathtalk
COPY flows /src/flows
COPY tasks /src/tasks
COPY catalog /src/catalog
COPY schemas /src/schemas
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3]" && rm -r /src

# The containers run as the study's owner, who has no home in the image.
ENV HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
USER 65534
WORKDIR /tmp
CMD ["breathtalk", "--help"]
