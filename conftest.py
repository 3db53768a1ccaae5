pytest_plugins = ["pytester", "tests.certification.profiles", "tests.certification.plugin"]
