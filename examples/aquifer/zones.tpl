ptf ~
1 ~ k_sand     ~
2 ~ k_silt     ~
3 ~ k_gravel   ~
4 ~ k_fan      ~
