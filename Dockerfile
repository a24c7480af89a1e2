ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS python
COPY shipping/install.sh /opt/source/shipping/
RUN sh /opt/source/shipping/install.sh python && rm -r /opt/source

FROM python AS build
COPY . /opt/source
RUN sh /opt/source/shipping/install.sh package

FROM python
COPY --from=build /opt/demand /opt/demand
# Singularity passes the host's environment into a Docker image, except for what the image sets.
ENV PATH=/opt/demand/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    LANG=C.UTF-8 \
    PYTHONHOME="" \
    PYTHONPATH="" \
    PYTHONNOUSERSITE=1
ARG VERSION
ARG REVISION
LABEL org.opencontainers.image.title="demand-bids" \
    org.opencontainers.image.description="A BIDS App that finds the hierarchy of brain networks in resting-state fMRI" \
    org.opencontainers.image.version="${VERSION}" \
    org.opencontainers.image.revision="${REVISION}"
ENTRYPOINT ["/opt/demand/bin/demand"]
CMD ["--help"]
