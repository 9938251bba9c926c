"""Files in and out: tables however they were saved, instances, results and exported models."""
