"""Prints the rows of a folder of Parquet files on S3, as PyArrow finds them."""
import json
import sys

import pyarrow.dataset
import pyarrow.fs

access = json.loads(sys.argv[1])
store = pyarrow.fs.S3FileSystem(
    endpoint_override=access["endpoint"],
    region=access["region"],
    access_key=access["accessKeyId"],
    secret_key=access["secretAccessKey"],
)
folder = pyarrow.dataset.dataset(sys.argv[2].removeprefix("s3://"), filesystem=store, partitioning="hive")
types = {field.name: str(field.type) for field in folder.schema}
print(json.dumps({"types": types, "files": folder.files, "rows": folder.to_table().to_pylist()}, default=str))
