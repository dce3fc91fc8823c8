# From the repository's root: docker build -f deploy/Dockerfile -t nereda-twin .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY connectors connectors
COPY soft_sensors soft_sensors
COPY twin twin
RUN python -m venv /opt/nereda-twin \
    && /opt/nereda-twin/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin twin \
    && install -d -o twin -g twin /data /cache
COPY --from=build /opt/nereda-twin /opt/nereda-twin
# Kernels are compiled for the machine they run on, at the first start; /cache keeps them.
ENV PATH=/opt/nereda-twin/bin:$PATH NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib \
    PYTHONUNBUFFERED=1
USER 10001:10001
VOLUME /data /cache
EXPOSE 8080
COPY deploy/healthcheck.py /opt/healthcheck.py
HEALTHCHECK --start-period=5m CMD ["python", "/opt/healthcheck.py", "8080"]
ENTRYPOINT ["nereda-twin"]
CMD ["run", "--config", "/config/plant.toml", "--data", "/data"]
