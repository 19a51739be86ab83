# One image for the flow, the Prefect server, the Dask scheduler and the workers, so that their versions match.
# From the repository's root: docker build -f deploy/Dockerfile -t beatlake .
FROM python:3.13-slim

RUN --mount=type=bind,target=/source pip install --no-cache-dir "/source[formats]" \
    && useradd --create-home --uid 1000 beatlake \
    && install -d -o beatlake /data

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/beatlake/ui \
    NUMBA_CACHE_DIR=/home/beatlake/compiled

USER 1000
WORKDIR /data
CMD ["beatlake", "--help"]
