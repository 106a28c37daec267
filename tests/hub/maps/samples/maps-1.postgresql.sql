-- A dump of a hub's database with version 1 of the maps tables.
CREATE TABLE public.map_blobs (
    building text NOT NULL,
    sha256 text NOT NULL,
    size integer NOT NULL,
    held integer NOT NULL,
    last_used integer
);
CREATE TABLE public.map_permits (
    building text NOT NULL,
    robot text NOT NULL,
    may_upload boolean NOT NULL
);
CREATE TABLE public.map_pieces (
    building text NOT NULL,
    sha256 text NOT NULL,
    start integer NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE public.map_versions (
    building text NOT NULL,
    number integer NOT NULL,
    sha256 text NOT NULL,
    size integer NOT NULL,
    pushed_by text NOT NULL,
    pushed_at double precision NOT NULL
);
CREATE TABLE public.road_places (
    key character varying(200) NOT NULL,
    name text NOT NULL,
    source character varying(200) NOT NULL,
    tile bigint NOT NULL,
    latitude double precision NOT NULL,
    longitude double precision NOT NULL,
    accuracy double precision NOT NULL,
    upright bytea NOT NULL,
    turned bytea NOT NULL
);
CREATE TABLE public.road_stretches (
    tile bigint NOT NULL,
    road character varying(200) NOT NULL,
    pieces bytea NOT NULL
);
CREATE TABLE public.roads (
    key character varying(200) NOT NULL,
    name text NOT NULL,
    source character varying(200) NOT NULL,
    metres double precision NOT NULL,
    metres_with_heights double precision NOT NULL
);
CREATE TABLE public.schema_versions (
    component character varying(64) NOT NULL,
    version integer NOT NULL
);
INSERT INTO public.map_blobs VALUES ('00100/Campus', '6ebefcfd02520dd3e7291ab2018d28d8d357be137683e83982c9e4d3f88186dc', 247, 247, 1);
INSERT INTO public.map_blobs VALUES ('00100/Campus', '905ddb3bb9e1b2f0cb64e9911532f11e831b57b736a257c8523929592614ce5e', 135, 135, 1);
INSERT INTO public.map_permits VALUES ('00100/Campus', 'r1', false);
INSERT INTO public.map_permits VALUES ('00100/Campus', 'mapper', true);
INSERT INTO public.map_permits VALUES ('00100/Campus', 'r3', false);
INSERT INTO public.map_pieces VALUES ('00100/Campus', '905ddb3bb9e1b2f0cb64e9911532f11e831b57b736a257c8523929592614ce5e', 0, '\x7b2276657273696f6e223a312c226c6179657273223a5b7b227769647468223a34302c22686569676874223a34302c227265736f6c7574696f6e223a302e30352c226f726967696e223a5b302e302c302e302c302e305d7d2c6e756c6c2c6e756c6c5d2c227370656564223a6e756c6c7d0a789c63601805a360148c8251300a48070006400001');
INSERT INTO public.map_pieces VALUES ('00100/Campus', '6ebefcfd02520dd3e7291ab2018d28d8d357be137683e83982c9e4d3f88186dc', 0, '\x7b22636f6465223a2230303130302f43616d707573222c2266616d696c79223a22617072696c7461675f3336683131222c226d617073223a7b2268616c6c223a7b22626c6f62223a7b22736861323536223a2239303564646233626239653162326630636236346539393131353332663131653833316235376237333661323537633835323339323935393236313463653565222c2273697a65223a3133357d2c22706c61636573223a7b7d2c2274616773223a5b5d7d7d2c22726f626f745f726164697573223a302e31382c22736572766572223a6e756c6c2c227461675f73697a65223a302e30362c2276657273696f6e223a317d');
INSERT INTO public.map_versions VALUES ('00100/Campus', 1, '6ebefcfd02520dd3e7291ab2018d28d8d357be137683e83982c9e4d3f88186dc', 247, 'operators/ann', 1800000000.55);
INSERT INTO public.schema_versions VALUES ('maps', 1);
INSERT INTO public.schema_versions VALUES ('roads', 1);
ALTER TABLE ONLY public.map_blobs
    ADD CONSTRAINT map_blobs_pkey PRIMARY KEY (building, sha256);
ALTER TABLE ONLY public.map_permits
    ADD CONSTRAINT map_permits_pkey PRIMARY KEY (building, robot);
ALTER TABLE ONLY public.map_pieces
    ADD CONSTRAINT map_pieces_pkey PRIMARY KEY (building, sha256, start);
ALTER TABLE ONLY public.map_versions
    ADD CONSTRAINT map_versions_pkey PRIMARY KEY (building, number);
ALTER TABLE ONLY public.road_places
    ADD CONSTRAINT road_places_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.road_stretches
    ADD CONSTRAINT road_stretches_pkey PRIMARY KEY (tile, road);
ALTER TABLE ONLY public.roads
    ADD CONSTRAINT roads_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.schema_versions
    ADD CONSTRAINT schema_versions_pkey PRIMARY KEY (component);
CREATE INDEX ix_road_places_tile ON public.road_places USING btree (tile);
CREATE INDEX ix_road_stretches_road ON public.road_stretches USING btree (road);
CREATE INDEX ix_roads_source ON public.roads USING btree (source);
ALTER TABLE ONLY public.map_pieces
    ADD CONSTRAINT map_pieces_building_sha256_fkey FOREIGN KEY (building, sha256) REFERENCES public.map_blobs(building, sha256) ON DELETE CASCADE;
ALTER TABLE ONLY public.road_stretches
    ADD CONSTRAINT road_stretches_road_fkey FOREIGN KEY (road) REFERENCES public.roads(key) ON DELETE CASCADE;
