# Two images from one file: --target node (light) and --target orchestrator.
# BASE is any image with Python 3.11 or later as `python3`, and its venv module.
# Libraries go in before the package, so a change to the source rebuilds neither set.
ARG BASE=python:3.13-slim

FROM ${BASE} AS light
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/difflms/bin:$PATH
COPY deploy/node-requirements.txt /opt/
# A new volume takes its mode from here, and each deployment chooses its own user.
RUN mkdir /keys /data && mkdir -m 777 /state /results \
 && python3 -m venv /opt/difflms \
 && /opt/difflms/bin/pip install -r /opt/node-requirements.txt

# Only this stage has a compiler. If it cannot get one, the images run the learners' source,
# unless they are built with --build-arg DIFFLMS_BUILD=require.
FROM light AS package
RUN header=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h; \
    if [ ! -f "$header" ]; then headers=python3-dev; fi; \
    if command -v apk; then apk add --no-cache gcc musl-dev $headers; \
    else apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev $headers; \
    fi || echo "No compiler could be installed."
RUN pip install 'cython>=3.1.2' 'setuptools>=77'
ARG DIFFLMS_BUILD=optional
COPY . /source
RUN DIFFLMS_BUILD=skip pip install --no-deps --prefix /package /source \
 && python /package/lib/*/site-packages/difflms/deploy/compiling.py \
 && sed -n '/extra ==/d; s/^Requires-Dist: //p' /package/lib/*/site-packages/*.dist-info/METADATA \
    > /opt/requirements.txt

FROM light AS node
ENV DIFFLMS_KEYS=/keys DIFFLMS_DATA_DIR=/data DIFFLMS_STATE_DIR=/state DIFFLMS_HEALTH_FILE=/tmp/alive
HEALTHCHECK --interval=5s --start-period=60s \
  CMD ["sh", "-c", "test $(($(date +%s) - $(stat -c %Y /tmp/alive))) -lt 20"]
ENTRYPOINT ["difflms-node"]
USER 10001:10001
COPY --from=package /package /opt/difflms

FROM light AS orchestrator
EXPOSE 7700 8080
# An idle orchestrator writes nothing to disk, so it shows that it lives by a file in memory.
ENV DIFFLMS_HEALTH_FILE=/dev/shm/alive
HEALTHCHECK --interval=5s --start-period=120s \
  CMD ["sh", "-c", "test $(($(date +%s) - $(stat -c %Y /dev/shm/alive))) -lt 60"]
ENTRYPOINT ["difflms"]
COPY --from=package /opt/requirements.txt /opt/
RUN pip install -r /opt/requirements.txt
ENV MPLCONFIGDIR=/tmp/matplotlib XDG_CACHE_HOME=/tmp/cache
USER 10001:10001
COPY --from=package /package /opt/difflms
