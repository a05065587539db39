"""Signs the requests on standard input again, as aws.ts describes."""

import json
import re
import sys
from urllib.parse import parse_qsl, urlsplit

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials


def signature(method, url, headers=None, body=""):
    parts = urlsplit(url)
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    if headers:
        scope, names = re.search(r"Credential=(.*?), SignedHeaders=(.*?),", headers["authorization"]).groups()
        time, signed = headers["x-amz-date"], {name: headers[name] for name in names.split(";")}
    else:
        scope, time, signed = query["X-Amz-Credential"], query["X-Amz-Date"], {}
        del query["X-Amz-Signature"], query["User-Agent"]
    key, _, region, service, _ = scope.split("/")
    request = AWSRequest(method, parts._replace(query="").geturl(), signed, body.encode(), query)
    request.context["timestamp"] = time
    signer = SigV4Auth(Credentials(key, sys.argv[1]), service, region)
    return signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request)


print(json.dumps([signature(**each) for each in json.load(sys.stdin)]))
