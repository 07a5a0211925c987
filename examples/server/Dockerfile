# From the module's folder: docker build -f examples/server/Dockerfile -t mcptt-server .
# Run it with --network host, since calls take UDP ports of their own and SIP names them.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false -o /out/mcptt-server ./examples/server && mkdir /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/mcptt-server /mcptt-server
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
VOLUME /data
ENTRYPOINT ["/mcptt-server", "-data", "/data"]
