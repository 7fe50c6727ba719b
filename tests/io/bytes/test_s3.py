"""S3, from a server on loopback or from answers that are made up before anything is sent."""

import io
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from botocore.awsrequest import AWSResponse
from botocore.httpsession import URLLib3Session
from urllib3 import HTTPResponse

from tests.batch.helpers import denoise, listing, report, save
from tests.io.bytes.server import SECRET
from wavedenoise.io.bytes.remote import open_location
from wavedenoise.io.bytes.url import Url

KEYS = {"AWS_ACCESS_KEY_ID": "me", "AWS_SECRET_ACCESS_KEY": SECRET}


def export(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize("style", ["aws", "gdal"])
def test_the_variables_of_aws_and_of_gdal_are_obeyed(server, monkeypatch, style):
    if style == "aws":
        export(monkeypatch, AWS_ENDPOINT_URL=f"http://{server.host}", **KEYS)
    else:
        export(monkeypatch, AWS_S3_ENDPOINT=server.host, AWS_HTTPS="NO", AWS_VIRTUAL_HOSTING="FALSE")
        export(monkeypatch, AWS_NO_SIGN_REQUEST="YES", **KEYS)
    save("bucket/a b/c+d.png")
    good, missing = report("s3://bucket/a b/c+d.png", "s3://bucket/e.png", "-o", "out", status=1).values()
    assert good["input"] == "s3://bucket/a b/c+d.png" and "404" in missing["error"]
    assert listing("out") == ["c+d.png"] and bool(server.asked[0][1]) == (style == "aws")


def test_requester_pays_is_sent_and_signed(server, monkeypatch):
    server.requester_pays = True
    export(monkeypatch, AWS_ENDPOINT_URL=f"http://{server.host}", **KEYS)
    url = f"s3://{save('bucket/a.png').as_posix()}"
    assert "set AWS_REQUEST_PAYER=requester" in denoise(url, "-o", "out", status=1)
    export(monkeypatch, AWS_REQUEST_PAYER="requester")
    denoise(url, "-o", "out")
    assert listing("out") == ["a.png"] and "x-amz-request-payer" in server.asked[-1][1]


@pytest.mark.usefixtures("server")
@pytest.mark.parametrize("keys", [KEYS, {}])
@pytest.mark.parametrize(
    ("region", "status", "code"),
    [("af-south-1", 400, "IllegalLocationConstraintException"), ("eu-central-1", 301, "PermanentRedirect")],
)
def test_a_bucket_is_found_at_its_regional_host(monkeypatch, keys, region, status, code):
    host, requests = f"scenes.s3.{region}.amazonaws.com", []

    def send(_, request):
        requests.append(request)
        if urlsplit(request.url).hostname == host:
            answer, headers, body = 206, {"Content-Range": "bytes 0-3/4", "Content-Length": "4"}, b"data"
        else:
            answer, headers = status, {"x-amz-bucket-region": region}
            body = f"<Error><Code>{code}</Code></Error>".encode()
        return AWSResponse(
            request.url, answer, headers, HTTPResponse(io.BytesIO(body), preload_content=False)
        )

    monkeypatch.setattr(URLLib3Session, "send", send)
    export(monkeypatch, AWS_SDK_UA_APP_ID=region, **keys)  # Other variables make a new client.
    for _ in range(2):
        with closing(open_location(Url.parse("s3://scenes/a.tif"))) as file:
            assert file.read_all() == b"data"
    assert [urlsplit(request.url).hostname == host for request in requests] == [False, True, True]
    assert (f"/{region}/s3/" in str(requests[-1].headers.get("Authorization"))) == bool(keys)
