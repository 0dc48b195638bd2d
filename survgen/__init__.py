from survgen.families.catalogue import family, family_names
